package folder

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"

	"github.com/becp/becp/internal/textfile"
)

// Certificate returns the API's TLS certificate, or nil if it serves plain HTTP.
func (f *Folder) Certificate() (*tls.Certificate, error) {
	if f.Settings.TLSCert == "" {
		return nil, nil
	}
	certPath, keyPath := Resolve(f.Dir, f.Settings.TLSCert), Resolve(f.Dir, f.Settings.TLSKey)
	chain, err := readText(certPath)
	if err != nil {
		return nil, err
	}
	key, err := readSecret(keyPath)
	if err != nil {
		return nil, err
	}
	certificate, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return nil, fmt.Errorf("%s and %s: %w", certPath, keyPath, err)
	}
	return &certificate, nil
}

// TrustAuthorities returns a client's TLS settings that trust the certificates in a PEM file.
func TrustAuthorities(path string) (*tls.Config, error) {
	text, err := readText(path)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(text) {
		return nil, textfile.Errorf(path, 0, "holds no certificate in PEM form")
	}
	return &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: roots}, nil
}

// TrustOnly returns a client's TLS settings that accept just the first
// certificate in a PEM file. A client on the node's own host calls it on
// loopback, by a name that the certificate seldom has.
func TrustOnly(path string) (*tls.Config, error) {
	text, err := readText(path)
	if err != nil {
		return nil, err
	}
	block, _ := pem.Decode(text)
	if block == nil {
		return nil, textfile.Errorf(path, 0, "holds no certificate in PEM form")
	}
	return &tls.Config{
		MinVersion:         tls.VersionTLS12,
		InsecureSkipVerify: true, // in favour of the stricter check below
		VerifyConnection: func(state tls.ConnectionState) error {
			if !bytes.Equal(state.PeerCertificates[0].Raw, block.Bytes) {
				return fmt.Errorf("the server's certificate is not the one in %s", path)
			}
			return nil
		},
	}, nil
}
