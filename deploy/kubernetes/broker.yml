# See docs/operations.md for the secrets. A log has one broker: never scale this.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: ossmf-broker
spec:
  serviceName: ossmf-broker
  replicas: 1
  selector:
    matchLabels: {app: ossmf, part: broker}
  template:
    metadata:
      labels: {app: ossmf, part: broker}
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
        - name: broker
          image: ossmf:local
          args: [broker, --data-dir=/data, --host=0.0.0.0, --keys=/keys/broker, --http-host=0.0.0.0, --insecure]
          ports:
            - {name: zeromq, containerPort: 5570}
            - {name: http, containerPort: 5571}
          resources:
            requests: {cpu: 500m, memory: 512Mi}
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
            readOnlyRootFilesystem: true
          volumeMounts:
            - {name: log, mountPath: /data}
            - {name: temporary, mountPath: /tmp}
            - {name: key, mountPath: /keys/broker/broker.key, subPath: broker.key, readOnly: true}
            # A whole folder, so that new and revoked keys arrive without a restart.
            - {name: allowed, mountPath: /keys/broker/allowed, readOnly: true}
      volumes:
        - {name: temporary, emptyDir: {}}
        - name: key
          secret:
            secretName: ossmf-broker-key
            defaultMode: 288 # 0440
        - name: allowed
          secret: {secretName: ossmf-allowed}
  volumeClaimTemplates:
    - metadata:
        name: log
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 48Gi # for the default --max-log-mb of 32 GiB
---
apiVersion: v1
kind: Service
metadata:
  name: ossmf-broker
spec:
  publishNotReadyAddresses: true # a full broker is unready, and needs its workers and `ossmf delete` to recover
  selector: {app: ossmf, part: broker}
  ports:
    - {name: zeromq, port: 5570}
    - {name: http, port: 5571}
---
# For instruments outside the cluster: only the port that needs a key.
apiVersion: v1
kind: Service
metadata:
  name: ossmf-instruments
spec:
  type: LoadBalancer
  publishNotReadyAddresses: true # so that instruments hear why they are turned away
  selector: {app: ossmf, part: broker}
  ports:
    - {name: zeromq, port: 5570}
