apiVersion: apps/v1
kind: Deployment
metadata:
  name: fitd-worker
spec:
  selector:
    matchLabels: {app: fitd, part: worker}
  template:
    metadata:
      labels: {app: fitd, part: worker}
    spec:
      enableServiceLinks: false  # or the Service's FITD_PORT would be read as --port
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 30  # a fit gets 8 s to save its checkpoint
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: fitd:0.2.0
          args: [worker, --workers=1, --max-memory-mb=3000]
          envFrom:
            - secretRef: {name: fitd}  # FITD_DATABASE and FITD_BROKER
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          resources:
            requests: {cpu: "1", memory: 512Mi}
            limits: {memory: 4Gi}  # above --max-memory-mb, so that fitd ends the job before the kernel ends the pod
---
# Needs an adapter that serves fitd_queue_depth as an external metric; see docs/deployment.md.
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: fitd-worker
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: fitd-worker}
  minReplicas: 1
  maxReplicas: 20
  metrics:
    - type: External
      external:
        metric: {name: fitd_queue_depth}
        target: {type: AverageValue, averageValue: "50"}
