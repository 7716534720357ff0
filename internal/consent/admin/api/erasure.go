package api

import (
	"net/http"

	"github.com/consentproxy/consentproxy/internal/consent/admin/site"
	"github.com/consentproxy/consentproxy/internal/consent/store"
)

func (a *api) erasures(w http.ResponseWriter, r *http.Request) error {
	in, err := readQuery(r, "status", "subject_id", "after", "limit")
	if err != nil {
		return err
	}
	limit, err := in.limit()
	if err != nil {
		return err
	}
	requests, err := a.Subjects().ErasureRequests(r.Context(), store.ErasureFilter{
		Status: in["status"], SubjectID: in["subject_id"], After: in["after"], Limit: limit + 1,
	})
	if err != nil {
		return err
	}
	requests, next := site.CutPage(requests, limit)
	return reply(w, http.StatusOK, struct {
		Requests []store.ErasureRequest `json:"requests"`
		Next     string                 `json:"next,omitempty"`
	}{append([]store.ErasureRequest{}, requests...), next})
}
