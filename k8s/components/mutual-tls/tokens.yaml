# A mounted Secret follows its changes, so a token is revoked without a restart.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: each-target
spec:
  template:
    spec:
      containers:
        - name: indexloom
          env:
            - {name: INDEXLOOM_TOKENS_FILE, value: /etc/indexloom/tokens/tokens.toml}
          volumeMounts:
            - {name: tokens, mountPath: /etc/indexloom/tokens, readOnly: true}
      volumes:
        - name: tokens
          secret: {secretName: indexloom-tokens, defaultMode: 0440}
