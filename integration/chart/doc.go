// Package chart holds the specs that render the Helm chart, and run its pods as processes in network namespaces.
package chart
