# Replicas are interchangeable: a subscriber resumes on any of them.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: dissemination
  labels: &labels
    app.kubernetes.io/component: dissemination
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
          command: [indexloom, serve, dissemination]
          resources:
            requests: {cpu: 500m, memory: 768Mi}
            limits: {memory: 2Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: dissemination
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/component: dissemination
  ports:
    - {name: grpc, port: 50051, appProtocol: grpc}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: dissemination
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/component: dissemination
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: dissemination
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: dissemination}
  minReplicas: 2
  maxReplicas: 12
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
