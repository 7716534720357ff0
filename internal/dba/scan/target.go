package scan

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/internal/database/connstring"
)

// Target is a database to scan.
type Target struct {
	connString string
	parsed     *pgconn.Config
}

// ParseTarget reads a URL or a libpq keyword string. Its errors quote no part of it.
func ParseTarget(connString string) (*Target, error) {
	connString = strings.TrimSpace(connString)
	parsed, err := connstring.Parse(connString)
	if err != nil {
		return nil, err
	}
	return &Target{connString, parsed}, nil
}

// Connect logs in.
func (t *Target) Connect(ctx context.Context) (*pgconn.PgConn, error) {
	settings := t.parsed.Copy()
	settings.RuntimeParams["client_encoding"] = "UTF8"
	settings.RuntimeParams["application_name"] = "consentproxy scan"
	if settings.ConnectTimeout == 0 {
		settings.ConnectTimeout = 10 * time.Second
	}
	conn, err := pgconn.ConnectConfig(ctx, settings)
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		return nil, fmt.Errorf("cannot log in to the database: %s", refusal.Message)
	} else if err != nil {
		return nil, fmt.Errorf("cannot reach the database: %w", err)
	}
	return conn, nil
}

var keywordSetting = regexp.MustCompile(`(?s)([^\s=]+)\s*=\s*('(\\.|[^'\\])*'|(\\.|[^\s\\])*)`)

// withoutSecrets returns the connection string as it was given, less its passwords.
func (t *Target) withoutSecrets() string {
	secret := func(keyword string) bool {
		keyword = strings.ToLower(keyword)
		return strings.Contains(keyword, "password") || strings.Contains(keyword, "secret")
	}
	scheme, rest, isURL := strings.Cut(t.connString, "://")
	if !isURL || scheme != "postgres" && scheme != "postgresql" {
		var kept []string
		for _, setting := range keywordSetting.FindAllStringSubmatch(t.connString, -1) {
			if !secret(setting[1]) {
				kept = append(kept, setting[0])
			}
		}
		return strings.Join(kept, " ")
	}
	login := ""
	if i := strings.IndexAny(rest, "@/"); i >= 0 && rest[i] == '@' {
		user, _, _ := strings.Cut(rest[:i], ":")
		login, rest = user+"@", rest[i+1:]
	}
	place, query, _ := strings.Cut(rest, "?")
	settings := slices.DeleteFunc(strings.Split(query, "&"), func(setting string) bool {
		escaped, _, _ := strings.Cut(setting, "=")
		keyword, err := url.PathUnescape(escaped)
		return setting == "" || err != nil || secret(keyword)
	})
	return strings.TrimSuffix(scheme+"://"+login+place+"?"+strings.Join(settings, "&"), "?")
}

// freeListen avoids the database's own port, which some poolers share with the proxy.
func (t *Target) freeListen() string {
	if strings.HasSuffix(config.DefaultListen, fmt.Sprint(":", t.parsed.Port)) {
		return fmt.Sprint("127.0.0.1:", t.parsed.Port+1)
	}
	return config.DefaultListen
}
