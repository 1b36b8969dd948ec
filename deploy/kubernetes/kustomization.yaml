# kubectl create namespace rowgate
# kubectl -n rowgate create secret generic rowgate --from-env-file=FILE
#   with ROWGATE_DATABASE_URL, ROWGATE_SECRET_KEY and ROWGATE_ADMIN_GROUP in it
# kubectl apply -k .
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: rowgate
resources: [gateway.yaml, network.yaml]
images:
  - { name: rowgate, newName: registry.example.com/rowgate, newTag: "0.1.0" }
# Its name has a hash of the file, so an edit rolls the pods.
configMapGenerator:
  - { name: rowgate, files: [rowgate.toml] }
