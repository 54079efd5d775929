package bracha

import "github.com/lockstep/lockstep/sync"

func properties(s *sync.Scope, x State) []sync.Property {
	claims := []sync.Property{sync.Agreement(x.Decision), sync.Decides(x.Decision)}
	if sync.SizeOf[Sender](s).B == 0 {
		// Only a good sender has a value to be true to.
		claims = append(claims, sync.Validity(x.Decision, x.Value), sync.Termination(x.Decision, 1, sync.Up[Sender]()))
	}
	return claims
}
