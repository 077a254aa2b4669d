# The broker holds only wake-ups, so one pod without a disk is enough.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: fitd-broker
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: fitd, part: broker}
  template:
    metadata:
      labels: {app: fitd, part: broker}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: redis
          image: redis:7.4
          args: [redis-server, --save, "", --requirepass, $(REDIS_PASSWORD)]
          env:
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: fitd, key: REDIS_PASSWORD}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          readinessProbe:
            tcpSocket: {port: 6379}
          resources:
            requests: {cpu: 100m, memory: 64Mi}
            limits: {memory: 256Mi}
---
apiVersion: v1
kind: Service
metadata:
  name: fitd-broker
spec:
  selector: {app: fitd, part: broker}
  ports:
    - {name: redis, port: 6379}
