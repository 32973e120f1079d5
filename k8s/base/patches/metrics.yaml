apiVersion: apps/v1
kind: Deployment
metadata:
  name: each-target
spec:
  template:
    metadata:
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9090"
    spec:
      containers:
        - name: indexloom
          ports:
            - {name: metrics, containerPort: 9090}
