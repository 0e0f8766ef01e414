package daemon

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/internal/folder"
	"github.com/becp/becp/internal/textfile"
)

// ClientOptions says which node to call. What is left empty is taken from the node's folder, if Dir names one.
type ClientOptions struct {
	Dir       string
	URL       string
	TokenFile string
	CAFile    string // PEM certificates to trust in place of the system's
	Admin     bool   // take from Dir the token that changes members, if it has one
}

// NewClient returns a client of a node's API.
func NewClient(options ClientOptions) (*client.Client, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if options.Dir != "" {
		settings, err := folder.ReadSettings(options.Dir)
		if err != nil {
			return nil, err
		}
		if options.Admin {
			options.TokenFile = cmp.Or(options.TokenFile, settings.AdminTokenPath(options.Dir))
		}
		options.TokenFile = cmp.Or(options.TokenFile, folder.Resolve(options.Dir, settings.TokenFile))
		options.URL = cmp.Or(options.URL, settings.URL())
		if settings.TLSCert != "" && options.CAFile == "" {
			if config, err = folder.TrustOnly(folder.Resolve(options.Dir, settings.TLSCert)); err != nil {
				return nil, err
			}
		}
	}
	if options.CAFile != "" {
		var err error
		if config, err = folder.TrustAuthorities(options.CAFile); err != nil {
			return nil, err
		}
	}
	address, err := checkURL(options.URL)
	if err != nil {
		return nil, err
	}
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: config}
	c := &client.Client{URL: address, HTTP: &http.Client{Transport: transport}}
	if options.TokenFile != "" {
		c.Token, err = folder.ReadToken(options.TokenFile)
	}
	return c, err
}

// checkURL also takes a bare HOST:PORT.
func checkURL(text string) (string, error) {
	whole := text
	if !strings.Contains(text, "://") {
		whole = "http://" + text
	}
	parsed, err := url.Parse(whole)
	if err != nil || parsed.Hostname() == "" || parsed.RawQuery != "" || parsed.Scheme != "http" && parsed.Scheme != "https" {
		return "", fmt.Errorf("%s is not the URL of a node, such as http://127.0.0.1:%d", textfile.Quote(text), DefaultBasePort)
	}
	return whole, nil
}
