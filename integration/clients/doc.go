// Package clients takes unmodified client libraries, applications and proxies
// through failovers. It is a module of its own, so that they stay out of the product's go.mod.
package clients
