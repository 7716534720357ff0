package main

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/internal/proxy"
)

func newServe() *cobra.Command {
	return &cobra.Command{
		Use:   "serve",
		Short: "Run the proxy",
		Long: `Run the proxy, after creating or migrating its store in the protected database.
It logs JSON lines to stderr.

SIGHUP reloads the configuration; a wrong file leaves the old policy in force.
SIGTERM or SIGINT drains the connections and exits; a second one exits at once.`,
		Example: `  consentproxy serve
  PGPASSWORD=... consentproxy serve --config /etc/consentproxy.yaml`,
		Args: asInUse,
		RunE: serve,
	}
}

func serve(cmd *cobra.Command, _ []string) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP) // before start-up, when it would end the process

	cfg, err := loadConfig(cmd)
	if err != nil {
		return err
	}
	log := slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), nil))
	logWarnings(log, cfg)
	ctx, cancel := context.WithCancel(cmd.Context())
	defer cancel()
	server, err := proxy.Open(ctx, cfg, log)
	if err != nil {
		return err
	}
	defer server.Close()
	log.Info("listening", "addr", server.Addr().String(), "upstream", cfg.Upstream,
		"policy_version", cfg.Version, "version", cmd.Root().Version)

	var reloads sync.WaitGroup
	reloads.Go(func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-hangups:
				cfg = reload(ctx, server, cfg, log)
			}
		}
	})
	err = server.Serve(ctx)
	cancel()
	reloads.Wait()
	if err == nil {
		log.Info("stopped")
	}
	return err
}

// reload returns the configuration that is in force afterwards.
func reload(ctx context.Context, server *proxy.Proxy, current *config.Config, log *slog.Logger) *config.Config {
	next, err := config.Load(current.Path)
	if err == nil {
		keep(log, "listen", current.Listen, &next.Listen)
		keep(log, "database", current.Database, &next.Database)
		keep(log, "upstream", current.Upstream, &next.Upstream)
		keep(log, "limits", current.Limits, &next.Limits)
		err = server.Reload(ctx, next)
	}
	if err != nil {
		log.Error("reload failed; the old policy stays in force", "error", err.Error(), "policy_version", current.Version)
		return current
	}
	logWarnings(log, next)
	log.Info("reloaded", "policy_version", next.Version)
	return next
}

// keep undoes the change of a key that only a restart can apply.
func keep[T comparable](log *slog.Logger, key string, running T, next *T) {
	if *next != running {
		log.Warn("this change needs a restart", "key", key)
		*next = running
	}
}

func logWarnings(log *slog.Logger, cfg *config.Config) {
	for _, warning := range cfg.Warnings {
		log.Warn(warning)
	}
	if cfg.Admin != (config.Admin{}) {
		log.Warn("the `admin` section has no effect: this version has no HTTP listener")
	}
}
