package sim

import (
	"context"
	"fmt"

	"github.com/becp/becp/checker/internal/simnet"
)

func runRival(_ context.Context, _ simnet.Config, o *Options) (simnet.Result, error) {
	return simnet.Result{}, fmt.Errorf("this build has no simulation of %s", o.Protocol)
}
