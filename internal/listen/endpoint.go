package listen

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/user"
	"strconv"
	"strings"
	"syscall"

	"picket/internal/config"
)

// An endpoint is one socket that the settings ask for.
type endpoint struct {
	network, address string
	tls, optional    bool
}

type socket struct {
	endpoint
	listener
}

type listener interface {
	Addr() net.Addr
	Close() error
}

// tunable is a listener whose connections inherit their options from it.
type tunable interface {
	listener
	tune(*config.Common)
}

type binder func(endpoint, *config.Common) (tunable, error)

func (e endpoint) rank() int {
	switch {
	case e.network == "unix":
		return 2
	case e.tls:
		return 1
	}
	return 0
}

func endpoints(cfg *config.Common) []endpoint {
	all := append(tcpEndpoints(cfg.Bind, cfg.Port, false), tcpEndpoints(cfg.Bind, cfg.TLS.Port, true)...)
	if cfg.Unixsocket != "" {
		all = append(all, endpoint{network: "unix", address: cfg.Path(cfg.Unixsocket)})
	}
	return all
}

func tcpEndpoints(bind []string, port int, secure bool) []endpoint {
	if port == 0 {
		return nil
	}
	var all []endpoint
	for _, word := range bind {
		host, optional := strings.CutPrefix(word, "-")
		host = cmp.Or(map[string]string{"*": "0.0.0.0", "::*": "::"}[host], host)
		network := "tcp4"
		if strings.Contains(host, ":") {
			network = "tcp6"
		}
		all = append(all, endpoint{network, net.JoinHostPort(host, strconv.Itoa(port)), secure, optional})
	}
	return all
}

// mayLack reports whether err only says that the machine has no such address, and that is allowed.
func (e endpoint) mayLack(err error) bool {
	return e.optional && errors.Is(err, syscall.EADDRNOTAVAIL) ||
		errors.Is(err, syscall.EAFNOSUPPORT) || errors.Is(err, syscall.EPROTONOSUPPORT)
}

func (e endpoint) listen(cfg *config.Common) (net.Listener, error) {
	if e.network == "unix" {
		return listenUnix(e.address, cfg)
	}
	options := net.ListenConfig{KeepAlive: -1}
	options.SetMultipathTCP(false) // it slows plain TCP, and lacks some socket options
	return options.Listen(context.Background(), e.network, e.address)
}

// listenUnix replaces a socket left by a dead process, but no live one and no other kind of file.
func listenUnix(path string, cfg *config.Common) (net.Listener, error) {
	if info, err := os.Lstat(path); err == nil {
		if info.Mode().Type() != fs.ModeSocket {
			return nil, fmt.Errorf("unixsocket: %s exists and is not a socket", path)
		}
		if conn, err := net.Dial("unix", path); err == nil {
			_ = conn.Close()
			return nil, fmt.Errorf("unixsocket: another process is listening on %s", path)
		}
		_ = os.Remove(path) // Listen reports it if this fails
	}
	listener, err := net.Listen("unix", path)
	if err != nil {
		return nil, err
	}
	if cfg.UnixsocketGroup != "" {
		err = giveToGroup(path, cfg.UnixsocketGroup)
	}
	if err == nil && cfg.Unixsocketperm != 0 {
		err = os.Chmod(path, cfg.Unixsocketperm)
	}
	if err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

func giveToGroup(path, name string) error {
	group, err := user.LookupGroup(name)
	if err == nil {
		id, _ := strconv.Atoi(group.Gid) // it is a number on every Unix
		err = os.Chown(path, -1, id)
	}
	if err != nil {
		return fmt.Errorf("unixsocketgroup: %w", err)
	}
	return nil
}
