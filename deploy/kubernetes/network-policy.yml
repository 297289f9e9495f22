# The HTTP ports have no login. Metrics are open to the namespace `monitoring`, and the page to port-forward alone.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ossmf
spec:
  podSelector:
    matchLabels: {app: ossmf}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 5570}]
    - ports: [{port: 5571}, {port: 5572}]
      from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
