package proxy

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/wire"
)

const (
	purposeSetting = "consent.purpose"
	messagePrefix  = "consentproxy: "
)

func refuseLogin(message, hint string) error {
	return &pgconn.PgError{Code: "42501", Message: messagePrefix + message, Hint: hint}
}

// admit decides on a connection before its login.
func (p *Proxy) admit(startup *wire.Startup) (wire.Handler, error) {
	cfg, parameters := p.config.Load(), startup.Parameters
	// A replication connection can copy the whole cluster, whichever database it names.
	if mode, asked := parameters["replication"]; asked && !slices.Contains([]string{"false", "off", "no", "0"}, sqltext.Lower(mode)) {
		return nil, refuseLogin("replication connections are refused, because they carry rows that no statement names",
			"Connect replicas and backup tools to PostgreSQL directly.")
	}
	if database := parameters["database"]; database != p.catalog.Snapshot().Schema().Database() {
		if slices.Contains(cfg.PassthroughDatabases, database) {
			return nil, nil
		}
		return nil, refuseLogin("database "+sqltext.Quote(database)+" is neither the protected one nor listed under passthrough_databases",
			"To relay it unchecked, add it to `passthrough_databases` in the configuration.")
	}
	s := &session{proxy: p, shapes: shapes{analyses: p.analyses}, user: parameters["user"], address: startup.RemoteAddr.String()}
	s.application, _ = startup.Setting("application_name")
	s.follow(cfg)
	// As the first of the options, the rule's purpose yields to the client's own, beats ALTER ROLE, and
	// is what RESET returns to.
	if s.defaultPurpose = s.rule.Purpose; s.defaultPurpose != "" {
		parameters["options"] = strings.TrimSuffix("-c "+purposeSetting+"="+s.defaultPurpose+" "+parameters["options"], " ")
	}
	return s, nil
}

// defineSettings makes SHOW work on the two settings before the client has set them.
const defineSettings = `SELECT
	CASE WHEN pg_catalog.current_setting('consent.purpose', true) IS NULL THEN pg_catalog.set_config('consent.purpose', '', false) END,
	CASE WHEN pg_catalog.current_setting('consent.subject', true) IS NULL THEN pg_catalog.set_config('consent.subject', '', false) END`

// Ready reads the state that the login has left.
func (s *session) Ready(conn *wire.Conn) error {
	s.conn = conn
	s.proxy.metrics.connections.Inc()
	context.AfterFunc(conn.Context(), s.proxy.metrics.connections.Dec)
	s.settings.dirty = true
	err := s.runHidden(defineSettings, nil, nil)
	if err == nil {
		err = s.refresh()
	}
	if errors.Is(err, errFailed) {
		return refuseLogin("the session's settings could not be read", "The role needs the access to pg_catalog that PUBLIC has by default.")
	}
	if err != nil {
		return err
	}
	if err := s.release(); err != nil {
		return err
	}
	if s.state.inRecovery && s.proxy.topology == severalHosts {
		return &pgconn.PgError{Code: "57P03", Message: messagePrefix + "no host of the database answers as the primary",
			Hint: "Try again once a standby has been promoted."}
	}
	var denial *enforce.Denial
	if claim := s.claim(); claim.Purpose != "" && s.config.Policy.PurposeOf(claim) == nil {
		denial = s.config.Policy.UnknownPurpose()
	} else if encoding := s.encodingNamed(s.state.encoding); !encoding.readable {
		denial = encoding.denial()
	}
	if denial == nil {
		return nil
	}
	e := s.newExecution(&source{}, opaque(""))
	if e.decision.Denial = denial; s.rule.Observe {
		s.observe(e)
		return nil
	}
	response := s.deny(e, denial)
	return &pgconn.PgError{Code: response.Code, Message: response.Message, Detail: response.Detail, Hint: response.Hint}
}
