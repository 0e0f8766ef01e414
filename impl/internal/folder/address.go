package folder

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/becp/becp/internal/textfile"
)

// listenAddress checks a HOST:PORT to bind. An empty host means every interface.
func listenAddress(text string) (string, error) {
	host, port, err := net.SplitHostPort(text)
	if n, _ := strconv.ParseUint(port, 10, 32); err != nil || n < 1 || n > 65535 || !plausibleHost(host) {
		return "", fmt.Errorf("%s is not HOST:PORT with a port from 1 to 65535, as in 127.0.0.1:7400 or [::1]:7400", textfile.Quote(text))
	}
	return text, nil
}

func plausibleHost(host string) bool {
	const longest = 253 // of a DNS name
	return len(host) <= longest && !strings.ContainsFunc(host, func(c rune) bool {
		return c <= ' ' || c > '~' || strings.ContainsRune(`/\"@#?`, c)
	})
}

// peerAddress checks a HOST:PORT to dial.
func peerAddress(text string) (string, error) {
	if _, err := listenAddress(text); err != nil {
		return "", err
	}
	if everyInterface(text) {
		return "", fmt.Errorf("%s names no host that a peer could call", textfile.Quote(text))
	}
	return text, nil
}

func everyInterface(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	ip, err := netip.ParseAddr(host)
	return host == "" || err == nil && ip.WithZone("").IsUnspecified()
}

// IsLoopback reports whether a host name or address can only mean this machine.
func IsLoopback(host string) bool {
	ip, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && ip.IsLoopback()
}

func loopbackAddress(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	return IsLoopback(host)
}
