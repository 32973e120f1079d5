"""Commands that run one process of a deployment, or look after its database and tokens."""
