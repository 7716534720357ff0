package store

import "context"

// CanFilter reports whether a role is known to have all that GrantFilter gives.
func (s *Store) CanFilter(ctx context.Context, role string) bool {
	found, err := s.findRole(ctx, role)
	return err == nil && found.CanFilter
}
