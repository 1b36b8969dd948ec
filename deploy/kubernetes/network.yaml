# Every other pod of this namespace is an upstream, and only Rowgate may reach it. This takes a
# network plugin that enforces policies. For an upstream elsewhere, put a copy in its namespace.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: only-through-rowgate
spec:
  podSelector:
    matchExpressions:
      - { key: app.kubernetes.io/name, operator: NotIn, values: [rowgate] }
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: rowgate }
          podSelector:
            matchLabels: { app.kubernetes.io/name: rowgate }
---
# `trusted_proxies` covers all pods, so only the ingress controller may reach the proxy port.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: rowgate
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: rowgate }
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: ingress }
      ports: [{ port: proxy }, { port: side }]
    - from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: monitoring }
      ports: [{ port: side }]
