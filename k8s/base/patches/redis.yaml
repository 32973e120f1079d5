# Only the pods that use it are given its address.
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
            - name: INDEXLOOM_REDIS_URL
              valueFrom:
                secretKeyRef: {name: indexloom-redis, key: url}
