# Two workers that share the universes of one configuration. All state is in Kafka.
#   kubectl create configmap tvvar --from-file=tvvar.toml=example.toml
#   kubectl create secret generic tvvar-kafka --from-file=password=PASSWORD_FILE
#   kubectl apply --filename kubernetes.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tvvar
  labels:
    app.kubernetes.io/name: tvvar
spec:
  replicas: 2
  minReadySeconds: 15 # a new worker that cannot restore its universes halts the rollout
  strategy:
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: tvvar
  template:
    metadata:
      labels:
        app.kubernetes.io/name: tvvar
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # which would set variables that begin with TVVAR_
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: tvvar
      containers:
        - name: worker
          image: tvvar-stream:0.1.0 # build it, push it to your registry, and name it here
          args: [serve, --config, /etc/tvvar/tvvar.toml]
          env:
            - name: TVVAR_SASL_PASSWORD_FILE
              value: /etc/tvvar-kafka/password
            - name: TVVAR_METRICS_HOST
              value: 0.0.0.0
          ports:
            - name: metrics
              containerPort: 9464
          startupProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: { cpu: 500m, memory: 512Mi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: config, mountPath: /etc/tvvar, readOnly: true }
            - { name: secret, mountPath: /etc/tvvar-kafka, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: config
          configMap:
            name: tvvar
        - name: secret
          secret:
            secretName: tvvar-kafka
            defaultMode: 0440
        - name: tmp
          emptyDir:
            sizeLimit: 256Mi
---
# For Prometheus to find the workers, above all those that are not ready.
apiVersion: v1
kind: Service
metadata:
  name: tvvar
  labels:
    app.kubernetes.io/name: tvvar
  annotations:
    prometheus.io/scrape: "true"
    prometheus.io/port: "9464"
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: tvvar
  ports:
    - name: metrics
      port: 9464
      targetPort: metrics
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: tvvar
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: tvvar
