# The token with which the platform's parts call each other.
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
            - name: INDEXLOOM_TOKEN
              valueFrom:
                secretKeyRef: {name: indexloom-service-token, key: token}
