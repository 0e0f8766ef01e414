//go:build !linux

package tuning

import "context"

// FollowLoad does nothing here.
func FollowLoad(context.Context) {}
