// Package rebuild builds the model that a stored file names.
package rebuild

import (
	"fmt"

	"github.com/lockstep/lockstep/netwk"
	"github.com/lockstep/lockstep/sync"
)

// Model finds a protocol and builds it with every role sized.
func Model(protocols []sync.AnyProtocol, name, variant string, roles netwk.Config, params map[string]int) (sync.AnyModel, error) {
	protocol, err := sync.Find(protocols, name, variant)
	if err != nil {
		return nil, err
	}
	settings := []sync.Setting{sync.WithRoles(roles)}
	for name, v := range params {
		settings = append(settings, sync.WithParam(name, v))
	}
	model, err := protocol.BuildAny(settings...)
	if err != nil {
		return nil, err
	}
	for role := range model.Config() {
		if _, sized := roles[role]; !sized {
			return nil, fmt.Errorf("the role %s has no size", role)
		}
	}
	return model, nil
}
