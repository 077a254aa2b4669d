apiVersion: apps/v1
kind: Deployment
metadata:
  name: fitd-server
spec:
  replicas: 2
  selector:
    matchLabels: {app: fitd, part: server}
  template:
    metadata:
      labels: {app: fitd, part: server}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      enableServiceLinks: false  # or the Service's FITD_PORT would be read as --port
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 30  # calls get 3 s to end
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: server
          image: fitd:0.2.0
          args: [server]
          envFrom:
            - secretRef: {name: fitd}  # FITD_DATABASE and FITD_BROKER
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: metrics, containerPort: 9464}
            - {name: web, containerPort: 8080}  # closed until FITD_WEB_PORT is set; see docs/deployment.md
          startupProbe:
            grpc: {port: 50051, service: liveness}
            periodSeconds: 2
            failureThreshold: 60
          # Stays up while the database is away, since a restart would not help.
          livenessProbe:
            grpc: {port: 50051, service: liveness}
            timeoutSeconds: 10
            periodSeconds: 15
          readinessProbe:
            grpc: {port: 50051}
            timeoutSeconds: 5
            periodSeconds: 5
          resources:
            requests: {cpu: "1", memory: 512Mi}
            limits: {memory: 4Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: fitd
spec:
  selector: {app: fitd, part: server}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc, appProtocol: grpc}
    - {name: web, port: 8080, targetPort: web, appProtocol: http}
