package main

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"github.com/spf13/cobra"

	"picket/internal/inspect"
)

const (
	passwordVariable         = "PICKETCLI_PASSWORD"
	sentinelPasswordVariable = "PICKETCLI_SENTINEL_PASSWORD"
	// inspectFormat is the version of the JSON that status, doctor and switchover print.
	inspectFormat = 1
)

func newStatusCommand() *cobra.Command {
	var target deployment
	cmd := &cobra.Command{
		Use:     "status [group ...]",
		Short:   "Show the primaries, replicas and sentinels of a running deployment",
		Long:    "Show each group's primary, replicas, lag, members, sentinels, quorum and protection, and a cluster's slots and moves.\nThe deployment may be Picket's or Redis's.",
		Example: "  picket status --sentinel 10.0.0.1:26379,10.0.0.2:26379",
		RunE: func(cmd *cobra.Command, names []string) error {
			groups, err := target.survey(cmd, names...)
			if err != nil {
				return &exitError{code: 2, err: err}
			}
			if !target.json {
				return inspect.WriteStatus(cmd.OutOrStdout(), groups)
			}
			return writeJSON(cmd.OutOrStdout(), struct {
				Format   int               `json:"format"`
				Groups   []inspect.Group   `json:"groups"`
				Clusters []inspect.Cluster `json:"clusters,omitempty"`
			}{inspectFormat, groups, inspect.Clusters(groups)})
		},
	}
	target.addFlags(cmd)
	return cmd
}

// deployment holds the flags that say how to reach a running deployment.
type deployment struct {
	sentinels          []string
	access             inspect.Access
	tls, insecure      bool
	ca, cert, key, sni string
	json               bool
}

func (d *deployment) addFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringSliceVarP(&d.sentinels, "sentinel", "s", []string{"127.0.0.1:26379"}, "`host:port` of one or more sentinels; the rest are discovered")
	flags.BoolVar(&d.json, "json", false, "print JSON")
	flags.StringVar(&d.access.Node.User, "user", "", "user `name` on the data nodes")
	flags.StringVar(&d.access.Node.Password, "password", "", "password on the data nodes (or $"+passwordVariable+")")
	flags.StringVar(&d.access.Sentinel.User, "sentinel-user", "", "user `name` on the sentinels")
	flags.StringVar(&d.access.Sentinel.Password, "sentinel-password", "", "password on the sentinels (or $"+sentinelPasswordVariable+")")
	flags.BoolVar(&d.tls, "tls", false, "connect with TLS; the next five flags imply it")
	flags.StringVar(&d.ca, "cacert", "", "`file` of the CA certificates to trust, instead of the system's")
	flags.StringVar(&d.cert, "cert", "", "`file` of the client certificate")
	flags.StringVar(&d.key, "key", "", "`file` of the client certificate's key")
	flags.StringVar(&d.sni, "sni", "", "`name` to expect in certificates, instead of each process's host")
	flags.BoolVar(&d.insecure, "insecure", false, "do not verify certificates")
	flags.DurationVar(&d.access.Timeout, "timeout", 2*time.Second, "how long to wait for each connection and reply")
}

// survey completes d.access from the flags, and then surveys the named groups.
func (d *deployment) survey(cmd *cobra.Command, names ...string) ([]inspect.Group, error) {
	if len(d.sentinels) == 0 {
		return nil, errors.New("--sentinel needs an address")
	}
	for _, addr := range d.sentinels {
		if _, _, err := net.SplitHostPort(addr); err != nil {
			return nil, fmt.Errorf("--sentinel takes host:port: %w", err)
		}
	}
	if d.access.Timeout <= 0 {
		return nil, errors.New("--timeout must be above zero")
	}
	d.access.Node.Password = cmp.Or(d.access.Node.Password, os.Getenv(passwordVariable))
	d.access.Sentinel.Password = cmp.Or(d.access.Sentinel.Password, os.Getenv(sentinelPasswordVariable))
	var err error
	if d.access.TLS, err = d.tlsConfig(); err != nil {
		return nil, err
	}
	return inspect.Survey(cmd.Context(), d.access, d.sentinels, names...)
}

func (d *deployment) tlsConfig() (*tls.Config, error) {
	if !d.tls && !d.insecure && cmp.Or(d.ca, d.cert, d.key, d.sni) == "" {
		return nil, nil
	}
	config := &tls.Config{ServerName: d.sni, InsecureSkipVerify: d.insecure}
	if d.ca != "" {
		pem, err := os.ReadFile(d.ca)
		if err != nil {
			return nil, fmt.Errorf("--cacert: %w", err)
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("--cacert: %s holds no PEM certificate", d.ca)
		}
	}
	if d.cert != "" || d.key != "" {
		pair, err := tls.LoadX509KeyPair(d.cert, cmp.Or(d.key, d.cert))
		if err != nil {
			return nil, fmt.Errorf("--cert and --key: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

func writeJSON[T any](w io.Writer, value T) error {
	enc := json.NewEncoder(w)
	enc.SetIndent("", "  ")
	return enc.Encode(value)
}
