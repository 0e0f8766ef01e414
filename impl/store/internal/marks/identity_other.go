//go:build !unix

package marks

import "os"

// identityOf has only the modification time here, which some ways of copying keep.
func identityOf(file *os.File) (identity, error) {
	info, err := file.Stat()
	if err != nil {
		return identity{}, err
	}
	return identity{Changed: info.ModTime().UnixNano()}, nil
}
