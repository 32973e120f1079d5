# The workers' API: start, watch and approve runs.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: runs
  labels: &labels
    app.kubernetes.io/component: runs
spec:
  replicas: 2
  selector:
    matchLabels: *labels
  template:
    metadata:
      labels: *labels
    spec:
      containers:
        - name: indexloom
          image: indexloom
          command: [indexloom, serve, runs]
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 1Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: runs
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/component: runs
  ports:
    - {name: grpc, port: 50051, appProtocol: grpc}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: runs
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/component: runs
