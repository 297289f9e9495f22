apiVersion: apps/v1
kind: Deployment
metadata:
  name: ossmf-worker
spec:
  selector:
    matchLabels: {app: ossmf, part: worker}
  template:
    metadata:
      labels: {app: ossmf, part: worker}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: ossmf:local
          # The default pool size counts the node's cores, not this pod's share.
          args: [worker, --pool-size=1, --metrics-port=5572, --http-host=0.0.0.0, --insecure]
          ports:
            - {name: http, containerPort: 5572}
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {cpu: "2", memory: 2Gi}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            readOnlyRootFilesystem: false # Numba uses the image's cache only if it can write there
          env:
            - {name: OSSMF_BROKER, value: "tcp://ossmf-broker:5570"}
            - {name: OSSMF_KEY, value: /keys/worker/worker.key}
          volumeMounts:
            - {name: key, mountPath: /keys/worker, readOnly: true}
      volumes:
        - name: key
          secret:
            secretName: ossmf-worker-key
            defaultMode: 288 # 0440
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: ossmf-worker
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: ossmf-worker}
  minReplicas: 2
  maxReplicas: 8
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
