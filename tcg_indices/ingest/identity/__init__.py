"""The identify phase: says which printing a name or an id means.

`matching.match` answers that for one name and the catalogue. `identify` asks it for a source, after
`deriving` has made the printings that no table lists, and `collection` asks it for a collection.
"""
