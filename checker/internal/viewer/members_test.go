package viewer

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestRolesAndRestoresAreDrawn(t *testing.T) {
	last := func(steps string) (roles []string, step stepData) {
		d := filmOf(t, "rules quorum\nnodes 2\nspares 1\n"+steps)
		for _, lane := range d.Lanes {
			roles = append(roles, lane.State.Role)
		}
		for _, step = range d.Steps {
			if step.State != nil {
				roles[step.Lane] = step.State.Role
			}
		}
		return roles, step
	}
	roles, step := last("tick 2 0\nrestore 1")
	require.Equal(t, []string{"", "abstains", "not added"}, roles)
	require.Equal(t, "restore", step.Kind)
	require.True(t, step.Eventful)

	roles, _ = last("add 0 2\nheal\nremove 0 0\nheal")
	require.Equal(t, []string{"removed", "seat 0", "learner"}, roles)
}
