# It has no token of its own: it acts with that of the person who signed in.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: console
  labels: &labels
    app.kubernetes.io/component: console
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
          command: [indexloom, console]
          resources:
            requests: {cpu: 50m, memory: 128Mi}
            limits: {memory: 512Mi}
          ports:
            - {name: http, containerPort: 8080}
          env:
            - {name: INDEXLOOM_LISTEN, value: "0.0.0.0:8080"}
            - name: INDEXLOOM_CONSOLE_SECRET
              valueFrom:
                secretKeyRef: {name: indexloom-console, key: secret}
          startupProbe:
            httpGet: {path: /healthz, port: 8080}
            periodSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /readyz, port: 8080}
            timeoutSeconds: 6
          livenessProbe:
            httpGet: {path: /healthz, port: 8080}
            timeoutSeconds: 5
---
apiVersion: v1
kind: Service
metadata:
  name: console
spec:
  selector:
    app.kubernetes.io/component: console
  ports:
    - {name: http, port: 8080, appProtocol: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: console
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/component: console
