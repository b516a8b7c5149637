package main

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"strconv"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"picket/internal/config"
	"picket/internal/listen"
	"picket/internal/proxy"
)

type proxyFlags struct {
	target        deployment
	opts          proxy.Options
	listen        string
	cert, key, ca string
	bufferMB      int
	logFormat     string
}

func newProxyCommand() *cobra.Command {
	var f proxyFlags
	cmd := &cobra.Command{
		Use:   "proxy <group>",
		Short: "Give a group one address, behind which clients do not notice a failover",
		Long: `Pass clients that know nothing of Sentinel to a group's primary, whichever node that is.

During a failover their commands wait, and their connections move to the new primary. A write is never sent
twice: one whose outcome a crash has left unknown gets UNCERTAIN. The proxy keeps no state, so any number can run.

Clients log in to the nodes themselves. --user and --password serve only the proxy's own check of the primary.`,
		Example: `  picket proxy mymaster -s 10.0.0.1:26379,10.0.0.2:26379 --listen 127.0.0.1:6379
  picket proxy mymaster -s sentinel:26379 --listen :6379 --http-listen '*:9121'`,
		RunE: func(cmd *cobra.Command, args []string) error {
			cfg, err := f.prepare(args)
			if err != nil {
				return &exitError{code: 2, err: err}
			}
			return runService(cmd, cfg, func(log zerolog.Logger) (program, error) { return f.start(cfg, log) })
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.listen, "listen", "127.0.0.1:6379", "`host:port` for clients; without a host, every address")
	f.target.addFlags(cmd)
	flags.Lookup("json").Hidden = true
	flags.Lookup("timeout").Usage = "how long to wait for a connection, for a sentinel's reply, and for a former primary's last replies"
	flags.StringVar(&f.cert, "tls-cert-file", "", "`file` of the certificate to show clients, which then have to use TLS")
	flags.StringVar(&f.key, "tls-key-file", "", "`file` of that certificate's key")
	flags.StringVar(&f.ca, "tls-ca-cert-file", "", "`file` of CA certificates, one of which must have issued a certificate that each client shows")
	flags.DurationVar(&f.opts.Hold, "hold", proxy.DefaultHold, "how long commands wait for a primary")
	flags.BoolVar(&f.opts.CloseUncertain, "close-uncertain", false, "close a client in place of answering UNCERTAIN, as job queues need")
	flags.IntVar(&f.opts.MaxClients, "maxclients", proxy.DefaultMaxClients, "most clients at once")
	flags.IntVar(&f.bufferMB, "client-buffer-mb", proxy.DefaultBufferLimit>>20, "most requests and replies kept for one client, in `MiB`")
	flags.StringVar(&f.opts.HTTPListen, "http-listen", "", "`host:port`, or a port on loopback, for /metrics, /livez and /readyz")
	flags.StringVar(&f.logFormat, "log-format", string(config.LogText), "text or json")
	return cmd
}

// prepare checks the flags, completes f.opts, and returns the settings of the listener and the log.
func (f *proxyFlags) prepare(args []string) (*config.Common, error) {
	const minBufferMB, maxBufferMB = 4, 1 << 20
	target := &f.target
	host, portText, _ := net.SplitHostPort(f.listen)
	port, _ := strconv.ParseUint(portText, 10, 64)
	switch {
	case len(args) != 1:
		return nil, errors.New(`name one group, as in "picket proxy mymaster"`)
	case target.json:
		return nil, errors.New("a proxy prints no report; for its log, use --log-format json")
	case port < 1 || port > 65535:
		return nil, fmt.Errorf("--listen takes host:port, with a port from 1 to 65535, not %q", f.listen)
	case f.opts.Hold <= 0 || f.opts.MaxClients <= 0:
		return nil, errors.New("--hold and --maxclients must be above zero")
	case f.bufferMB < minBufferMB || f.bufferMB > maxBufferMB:
		return nil, fmt.Errorf("--client-buffer-mb must be from %d to %d", minBufferMB, maxBufferMB)
	case f.cert == "" && cmp.Or(f.key, f.ca) != "":
		return nil, errors.New("--tls-key-file and --tls-ca-cert-file need --tls-cert-file")
	case f.logFormat != string(config.LogText) && f.logFormat != string(config.LogJSON):
		return nil, fmt.Errorf("--log-format is text or json, not %q", f.logFormat)
	}
	if err := target.complete(); err != nil {
		return nil, err
	}
	f.opts.Group, f.opts.Sentinels, f.opts.Access, f.opts.BufferLimit = args[0], target.sentinels, target.access, f.bufferMB<<20

	cfg := &config.DefaultServer().Common
	cfg.Port, cfg.LogFormat, cfg.Maxclients = int(port), config.LogFormat(f.logFormat), 1 // the proxy counts descriptors itself
	if cfg.Bind = []string{host}; host == "" || host == "*" {
		cfg.Bind = []string{"*", "-::*"}
	}
	if f.cert != "" {
		cfg.Port, cfg.TLS.Port = 0, int(port)
		cfg.TLS.CertFile, cfg.TLS.KeyFile, cfg.TLS.CACertFile = f.cert, cmp.Or(f.key, f.cert), f.ca
		if f.ca == "" {
			cfg.TLS.AuthClients = config.TLSAuthNo
		}
	}
	return cfg, nil
}

func (f *proxyFlags) start(cfg *config.Common, log zerolog.Logger) (program, error) {
	if f.target.cert != "" && f.ca == "" {
		log.Warn().Msg("The nodes see the certificate of --cert for every client, and clients need none of their own: --tls-ca-cert-file asks them for one")
	}
	listener, err := listen.Open(cfg, log)
	if err != nil {
		return nil, err
	}
	f.opts.Log = log
	p, err := proxy.New(listener, f.opts)
	if err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return p, nil
}
