# Workers and beats take no calls. Their metrics port shows that they are alive.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: each-target
spec:
  template:
    spec:
      containers:
        - name: indexloom
          startupProbe:
            httpGet: {path: /metrics, port: 9090}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /metrics, port: 9090}
            timeoutSeconds: 5
            failureThreshold: 6
