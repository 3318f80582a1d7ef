apiVersion: apps/v1
kind: Deployment
metadata:
  name: gateway
spec:
  template:
    spec:
      containers:
        - name: gateway
          env:
            - {name: TGLM_WEB_LISTEN, value: "0.0.0.0:7943"}
            - {name: TGLM_WEB_ADDRESS, value: "https://survey.example.org"}
            # Put your cluster's range of pod addresses here. The policy narrows it to the controller's pods.
            - {name: TGLM_WEB_PROXIES, value: "10.244.0.0/16"}
          ports:
            - {name: web, containerPort: 7943}
