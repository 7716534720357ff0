package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"
)

// proxy runs consentproxy's commands with one configuration file.
type proxy struct{ binary, configPath string }

// scan returns the configuration that consentproxy proposes.
func (p proxy) scan(ctx context.Context, database endpoint) ([]byte, error) {
	return output(command(ctx, p.binary, "scan", "--database", database.url()))
}

// configure writes the file: a policy, with a scenario's addresses, mode and purpose laid over it.
func (p proxy) configure(policy []byte, s scenario, database endpoint, port int) (config []byte, err error) {
	rule := fmt.Appendf(nil, "clients: [{user: %s, purpose: %s}]", appRole, s.purpose)
	if s.masks {
		if rule, err = clientsUnder(policy, s.purpose); err != nil {
			return nil, err
		}
	}
	config, err = mergeYAML(policy, rule, fmt.Appendf(nil, "database: %s\nlisten: %s\nmode: %s\n", database.url(), address(port), s.mode))
	if err != nil {
		return nil, err
	}
	return config, os.WriteFile(p.configPath, config, 0o600)
}

func (p proxy) check(ctx context.Context) error {
	_, err := output(command(ctx, p.binary, "--config", p.configPath, "check"))
	return err
}

// grant names the people who consent by their email addresses, which the proposal has to list as aliases.
func (p proxy) grant(ctx context.Context, purpose string) error {
	for _, person := range people {
		if !person.Consents {
			continue
		}
		if _, err := output(command(ctx, p.binary, "--config", p.configPath, "consent", "grant", person.Email(), purpose)); err != nil {
			return err
		}
	}
	return nil
}

func (p proxy) serve(ctx context.Context, port int) (*process, error) {
	server, err := startProcess(command(ctx, p.binary, "--config", p.configPath, "serve"))
	if err != nil {
		return nil, err
	}
	if err := server.awaitPort(port); err != nil {
		return nil, errors.Join(err, server.stop())
	}
	return server, nil
}

// report returns the causes of the denials, and their statements.
func (p proxy) report(ctx context.Context) ([]byte, error) {
	return output(command(ctx, p.binary, "--config", p.configPath, "audit", "report", "--full", "--statements"))
}

type auditEvent struct {
	Reason, Statement string
	OccurredAt        time.Time `json:"occurred_at"`
}

// events lists the audit log's events of one kind.
func (p proxy) events(ctx context.Context, kind string) ([]auditEvent, error) {
	text, err := output(command(ctx, p.binary, "--config", p.configPath, "audit", "list", "--event", kind, "--limit", "0", "--json"))
	if err != nil {
		return nil, err
	}
	var list struct{ Events []auditEvent }
	err = json.Unmarshal(text, &list)
	return list.Events, err
}
