# One certificate serves every pod. Tokens, not certificates, tell callers apart.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: each-target
spec:
  template:
    spec:
      containers:
        - name: indexloom
          volumeMounts:
            - {name: tls, mountPath: /etc/indexloom/tls, readOnly: true}
      volumes:
        - name: tls
          secret: {secretName: indexloom-tls, defaultMode: 0440}
