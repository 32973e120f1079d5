apiVersion: v1
kind: Namespace
metadata:
  name: indexloom
  labels:
    pod-security.kubernetes.io/enforce: restricted
