apiVersion: apps/v1
kind: Deployment
metadata:
  name: ossmf-page
spec:
  replicas: 1
  selector:
    matchLabels: {app: ossmf, part: page}
  template:
    metadata:
      labels: {app: ossmf, part: page}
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
        - name: page
          image: ossmf:local
          args: [dashboard, --port=5579, --http-host=0.0.0.0, --insecure]
          ports:
            - {name: http, containerPort: 5579}
          resources:
            requests: {cpu: 100m, memory: 512Mi}
            limits: {cpu: "1", memory: 2Gi}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          # Not /readyz: the page must stay reachable to say that the broker is away.
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            readOnlyRootFilesystem: false # for Numba's cache, and downloads
          env:
            - {name: OSSMF_BROKER, value: "tcp://ossmf-broker:5570"}
            - {name: OSSMF_KEY, value: /keys/page/page.key}
          volumeMounts:
            - {name: key, mountPath: /keys/page, readOnly: true}
      volumes:
        - name: key
          secret:
            secretName: ossmf-page-key
            defaultMode: 288 # 0440
---
apiVersion: v1
kind: Service
metadata:
  name: ossmf-page
spec:
  selector: {app: ossmf, part: page}
  ports:
    - {name: http, port: 5579}
