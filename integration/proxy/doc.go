// Package proxy holds the specs that run picket proxy in front of real groups.
package proxy
