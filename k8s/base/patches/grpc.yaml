# The kubelet's gRPC probes speak no TLS, so they have a port that answers nothing else.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: each-target
spec:
  template:
    spec:
      containers:
        - name: indexloom
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: probe, containerPort: 50052}
          env:
            - {name: INDEXLOOM_PROBE_PORT, value: "50052"}
          startupProbe:
            grpc: {port: 50052, service: liveness}
            periodSeconds: 2
            failureThreshold: 60
          # Readiness follows the dependencies. Liveness does not: a restart would not mend them.
          readinessProbe:
            grpc: {port: 50052}
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            grpc: {port: 50052, service: liveness}
            timeoutSeconds: 5
            failureThreshold: 6
