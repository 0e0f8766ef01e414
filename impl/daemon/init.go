package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/becp/becp/impl/internal/folder"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/traces"
)

// The defaults of a new node.
const (
	DefaultCycle    = 20 * time.Millisecond
	DefaultBasePort = 7400
)

// bootstrapPeers is how many members of a local cluster have their address listed under the estimating rules.
const bootstrapPeers = 3

// Member says how to reach a node that has a folder.
type Member struct {
	Node traces.NodeID `json:"node"`
	Dir  string        `json:"dir"`
	API  string        `json:"api"` // a URL
}

// Layout describes a cluster, and those of its members whose folders are on this machine.
type Layout struct {
	Cluster traces.Hash `json:"cluster"`
	Rules   string      `json:"rules"`
	Members int         `json:"members"`
	Cycle   string      `json:"cycle"`
	Nodes   []Member    `json:"nodes"`
}

func layoutOf(folders ...*folder.Folder) *Layout {
	c := &folders[0].Cluster
	layout := &Layout{Cluster: c.ID(), Rules: c.Rules.String(), Cycle: folders[0].Settings.Cycle.String()}
	for _, m := range c.All {
		if !m.Removed {
			layout.Members++
		}
	}
	for _, f := range folders {
		layout.Nodes = append(layout.Nodes, Member{f.Self, f.Dir, f.Settings.URL()})
	}
	return layout
}

// DefaultRules returns the rules that becp init gives a new cluster: quorum with
// fresh-pull, which halves the round trips of a confirmation. A cluster keeps its rules for good.
func DefaultRules() traces.Rules {
	rules := traces.Preset(traces.Quorum)
	rules.FreshPull = true
	return rules
}

// LocalOptions describes a cluster on one machine.
type LocalOptions struct {
	Dir   string
	Nodes int
	Rules traces.Rules
	Cycle time.Duration // 0 is DefaultCycle
	// Node i takes the TCP and the UDP port BasePort+i on 127.0.0.1.
	// 0 picks the first free ports from DefaultBasePort.
	BasePort int
}

// InitLocal writes Dir/node0, Dir/node1 and so on. It never overwrites a node.
func InitLocal(options LocalOptions) (layout *Layout, err error) {
	if err := options.complete(); err != nil {
		return nil, err
	}
	var dirs []string
	defer func() {
		for _, dir := range dirs {
			if err != nil {
				_ = os.RemoveAll(dir) // made just now and never run; half a cluster would only block the next try
			}
		}
	}()
	cluster := folder.Cluster{Rules: options.Rules}
	for i := range options.Nodes {
		dirs = append(dirs, folder.NodeDir(options.Dir, i))
		address := fmt.Sprintf("127.0.0.1:%d", options.BasePort+i)
		member, err := folder.Prepare(dirs[i], address, folder.Settings{Cycle: options.Cycle})
		if err != nil {
			return nil, err
		}
		if options.Rules.Base != traces.Quorum && i >= bootstrapPeers {
			member.Address = ""
		}
		cluster.Members = append(cluster.Members, member)
	}
	folders := make([]*folder.Folder, len(dirs))
	for i, dir := range dirs {
		if folders[i], err = folder.Join(dir, cluster, nil, createStore); err != nil {
			return nil, err
		}
	}
	return layoutOf(folders...), nil
}

func (o *LocalOptions) complete() (err error) {
	const lastPort, maxLocalNodes = 65535, 4096 // each folder holds the whole list
	o.Cycle = cmp.Or(o.Cycle, DefaultCycle)
	switch {
	case o.Nodes < 1 || o.Nodes > folder.MaxMembers:
		return fmt.Errorf("nodes must be from 1 to the limit of %d, not %d", folder.MaxMembers, o.Nodes)
	case o.Nodes > maxLocalNodes:
		return fmt.Errorf("the limit on one machine is %d nodes, not %d", maxLocalNodes, o.Nodes)
	case o.BasePort < 0 || o.BasePort > lastPort+1-o.Nodes:
		return fmt.Errorf("the base port of %d nodes must be from 1 to %d, not %d", o.Nodes, lastPort+1-o.Nodes, o.BasePort)
	}
	for i := range o.Nodes {
		if _, err := os.Lstat(folder.NodeDir(o.Dir, i)); err == nil {
			return fmt.Errorf("%s already exists, and a node is never overwritten; choose another folder", folder.NodeDir(o.Dir, i))
		}
	}
	if o.BasePort == 0 {
		o.BasePort, err = FreePorts(DefaultBasePort, o.Nodes)
	}
	return cmp.Or(o.Rules.Validate(), err)
}

// FreePorts returns the first port, from a given one on, of count in a row that are free on 127.0.0.1 for TCP and UDP.
func FreePorts(from, count int) (int, error) {
	const reach = 4096
	first := from
	for port := from; port < from+reach; port++ {
		if !portIsFree(port) {
			first = port + 1
		} else if port-first+1 == count {
			return first, nil
		}
	}
	return 0, fmt.Errorf("found no %d free ports in a row from %d on", count, from)
}

func portIsFree(port int) bool {
	address := fmt.Sprintf("127.0.0.1:%d", port)
	tcp, err := net.Listen("tcp", address)
	if err != nil {
		return false
	}
	defer tcp.Close()
	udp, err := net.ListenPacket("udp", address)
	return err == nil && udp.Close() == nil
}

// ReadLocal describes the cluster that InitLocal wrote to a folder, with any members that have
// joined in the next node folders there. The error is os.ErrNotExist if there is none.
func ReadLocal(dir string) (*Layout, error) {
	if _, err := os.Stat(folder.NodeDir(dir, 0)); err != nil {
		return nil, err
	}
	var folders []*folder.Folder
	for i := 0; i == 0 || i < len(folders[0].Cluster.Members); i++ {
		f, err := folder.Read(folder.NodeDir(dir, i))
		if err != nil {
			return nil, errors.New(err.Error()) // a missing file here is damage, not the absence of a cluster
		}
		folders = append(folders, f)
	}
	// Once founders are removed, the cluster may have no quorum without the members that joined beside them.
	for i := len(folders); ; i++ {
		f, _ := folder.Read(folder.NodeDir(dir, i)) // one that is absent, or has not joined, ends the list
		if f == nil || f.Cluster.ID() != folders[0].Cluster.ID() {
			break
		}
		folders = append(folders, f)
	}
	return layoutOf(folders...), nil
}

func createStore(f *folder.Folder) error {
	return node.CreateStore(folder.StorePath(f.Dir), identityOf(f))
}

func identityOf(f *folder.Folder) node.Identity {
	return node.Identity{Cluster: f.Cluster.ID(), Self: f.Self, Members: len(f.Cluster.Members), Rules: f.Cluster.Rules}
}
