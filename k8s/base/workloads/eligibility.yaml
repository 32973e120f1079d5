# Stateless. Its memory is a cache of market data.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: eligibility
  labels: &labels
    app.kubernetes.io/component: eligibility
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
          command: [indexloom, serve, eligibility]
          resources:
            requests: {cpu: 250m, memory: 1Gi}
            limits: {memory: 3Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: eligibility
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/component: eligibility
  ports:
    - {name: grpc, port: 50051, appProtocol: grpc}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: eligibility
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/component: eligibility
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: eligibility
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: eligibility}
  minReplicas: 2
  maxReplicas: 6
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
