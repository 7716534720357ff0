package proxy

import (
	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/enforce"
)

// client is who has logged in, and the configuration that applies to them.
type client struct {
	// These never change, so any goroutine may read them.
	user, application, address string
	loginPurpose               string // the default that the rule supplied at login

	config *config.Config
	rule   *enforce.Rule
}

// adopt puts a configuration in force. The rule is chosen by the login's user and application_name.
func (c *client) adopt(cfg *config.Config) {
	rule := cfg.Policy.Rule(c.user, c.application)
	c.config, c.rule = cfg, &rule
}

// claim returns what the client claims with these values of consent.purpose and consent.subject.
func (c *client) claim(purpose, subject string) enforce.Claim {
	// After a reload, the setting still holds the purpose that the old rule supplied.
	if purpose == c.loginPurpose && !c.rule.Allows(purpose) {
		purpose = ""
	}
	return enforce.Claim{User: c.user, Rule: c.rule, Purpose: purpose, Subject: subject}
}
