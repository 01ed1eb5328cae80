apiVersion: v2
name: sentinel
description: A policy-as-code security gateway for A2A agents
type: application
kubeVersion: ">=1.25.0-0"
# `make dist` sets both versions.
version: 0.0.0
appVersion: dev
