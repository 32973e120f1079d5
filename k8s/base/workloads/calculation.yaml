# Replicas share the live indexes through leases, so a second one also stands by.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: calculation
  labels: &labels
    app.kubernetes.io/component: calculation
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
          command: [indexloom, serve, calculation]
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 4Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: calculation
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/component: calculation
  ports:
    - {name: grpc, port: 50051, appProtocol: grpc}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: calculation
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/component: calculation
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: calculation
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: calculation}
  minReplicas: 2
  maxReplicas: 8
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
