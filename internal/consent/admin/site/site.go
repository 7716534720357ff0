// Package site holds what the API, a person's page and the console share: their view of the proxy,
// the frame and style of a page, and the plain words for the policy's terms.
package site

import (
	"context"
	"errors"
	"log/slog"
	"net/http"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/internal/consent/admin/seal"
	"github.com/consentproxy/consentproxy/internal/consent/store"
)

// Backend is the running proxy. A reload changes what Config and Snapshot return.
type Backend interface {
	Store() *store.Store
	Config() *config.Config
	Snapshot() *catalog.Snapshot
	Ready(ctx context.Context) error
}

// Site is what every handler has at hand.
type Site struct {
	Backend
	Keys *seal.Keys
	Log  *slog.Logger
}

// Subjects returns the store under the `people` and `consent_from` that are in force.
func (s *Site) Subjects() store.Subjects { return s.Store().Subjects(s.Snapshot()) }

// LogFailure names the route and never the URL, which may hold a link or a subject id.
func (s *Site) LogFailure(r *http.Request, err error) {
	if !errors.Is(err, context.Canceled) {
		s.Log.Error("an HTTP request failed", "route", r.Pattern, "error", err.Error())
	}
}

// GovernsAccess reports whether a consent for the purpose decides what statements may read.
func (s *Site) GovernsAccess(purposeName string) bool {
	purpose := s.Config().Policy.Purpose(purposeName)
	return purpose != nil && purpose.NeedsConsent
}

// OpensErasure reports whether withdrawing a last consent opens an erasure request.
func (s *Site) OpensErasure() bool { return s.Config().Erasure.OnLastWithdrawal }

// CutPage takes items that were read with a limit of size+1. It returns one page of them, and the cursor that
// the next page comes after, or "" on the last.
func CutPage[T interface{ Cursor() string }](items []T, size int) (page []T, next string) {
	if len(items) <= size {
		return items, ""
	}
	return items[:size], items[size-1].Cursor()
}
