package config

import (
	"errors"
	"strings"
)

// Cluster holds a data node's settings for cluster mode.
type Cluster struct {
	Enabled                  bool
	RequireFullCoverage      bool
	AllowReadsWhenDown       bool
	AllowPubsubshardWhenDown bool

	AnnounceIP, AnnounceHostname  string
	AnnouncePort, AnnounceTLSPort int
	PreferredEndpointType         Endpoint
}

// Endpoint is how cluster clients are told of a node.
type Endpoint string

// The values of cluster-preferred-endpoint-type.
const (
	EndpointIP       Endpoint = "ip"
	EndpointHostname Endpoint = "hostname"
	EndpointUnknown  Endpoint = "unknown-endpoint"
)

func (c *Cluster) directives() []directive {
	return section("Cluster",
		def("cluster-enabled", boolean(&c.Enabled), "no", "Speak Redis Cluster to clients, as a node of one [shard](cluster.md).").with(immutable),
		def("cluster-require-full-coverage", boolean(&c.RequireFullCoverage), "yes", "Answer `CLUSTERDOWN` for every key while any slot has no primary."),
		def("cluster-allow-reads-when-down", boolean(&c.AllowReadsWhenDown), "no", "Serve reads of the node's own slots meanwhile. A fenced primary never does."),
		def("cluster-allow-pubsubshard-when-down", boolean(&c.AllowPubsubshardWhenDown), "yes", "Serve the shard channels of its own slots meanwhile."),
		def("cluster-announce-ip", checkedText(&c.AnnounceIP, checkHost), "", "The address that clients are given; by default the one that the sentinels know."),
		def("cluster-announce-port", integer(&c.AnnouncePort, 0, maxPort), "0", "The port that clients are given, if not the one that it announces as a replica."),
		def("cluster-announce-tls-port", integer(&c.AnnounceTLSPort, 0, maxPort), "0", "The same for clients that use TLS."),
		def("cluster-announce-hostname", checkedText(&c.AnnounceHostname, checkHostname), "", "A name that clients are given too."),
		def("cluster-preferred-endpoint-type", enum(&c.PreferredEndpointType, EndpointIP, EndpointHostname, EndpointUnknown), "ip",
			"What this node names in `MOVED` and `CLUSTER SLOTS`: `ip`, `hostname`, or `unknown-endpoint` for the host that the client has used."),
	)
}

func checkHostname(name string) error {
	const maxLength = 255
	switch {
	case len(name) > maxLength:
		return errors.New("Hostnames must be less than 256 characters")
	case strings.Trim(strings.ToLower(name), "abcdefghijklmnopqrstuvwxyz0123456789-.") != "":
		return errors.New("Hostnames may only contain alphanumeric characters, hyphens or dots")
	}
	return nil
}
