# Stateless. Its memory is a cache of market data.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: weighting
  labels: &labels
    app.kubernetes.io/component: weighting
spec:
  selector:
    matchLabels: *labels
  template:
    metadata:
      labels: *labels
    spec:
      containers:
        - name: indexloom
          image: indexloom
          command: [indexloom, serve, weighting]
          resources:
            requests: {cpu: 250m, memory: 1Gi}
            limits: {memory: 3Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: weighting
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/component: weighting
  ports:
    - {name: grpc, port: 50051, appProtocol: grpc}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: weighting
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/component: weighting
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: weighting
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: weighting}
  minReplicas: 2
  maxReplicas: 6
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
