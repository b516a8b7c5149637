package main

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
)

// complete fills d.access from the flags and the environment, for a command that may start before any sentinel does.
func (d *deployment) complete() (err error) {
	isMalformed := func(addr string) bool { _, _, err := net.SplitHostPort(addr); return err != nil }
	switch {
	case len(d.sentinels) == 0 || slices.ContainsFunc(d.sentinels, isMalformed):
		return fmt.Errorf("--sentinel takes host:port, not %q", d.sentinels)
	case d.access.Timeout <= 0:
		return errors.New("--timeout must be above zero")
	}
	for variable, password := range map[string]*string{passwordVariable: &d.access.Node.Password, sentinelPasswordVariable: &d.access.Sentinel.Password} {
		*password = cmp.Or(*password, os.Getenv(variable))
	}
	d.access.TLS, err = d.tlsConfig()
	return err
}
