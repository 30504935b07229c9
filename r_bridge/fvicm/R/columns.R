# Strip data down to what Python can read: vectors, factors and dates.

plain_text <- function(text) {
  # Unmarked text that is valid UTF-8 stays as it is; enc2utf8 would escape it in a C locale.
  convert <- Encoding(text) == "latin1" | !validUTF8(text)
  text[convert] <- enc2utf8(text[convert])
  text
}

plain_column <- function(values) {
  if (is.factor(values)) {
    kind <- c(if (is.ordered(values)) "ordered", "factor")
    return(structure(as.integer(values), levels = plain_text(levels(values)), class = kind))
  }
  if (inherits(values, "Date")) return(structure(as.numeric(values), class = "Date"))
  if (inherits(values, "POSIXt")) return(.POSIXct(as.numeric(as.POSIXct(values))))
  if (inherits(values, "integer64")) return(as.numeric(values))
  values <- as.vector(unclass(values))
  if (is.character(values)) plain_text(values) else values
}

# Matrix columns are split, and list columns, which no model can use, are left out.
plain_columns <- function(name, values) {
  if (is.complex(values) || is.raw(values) || (is.list(values) && !inherits(values, "POSIXt"))) {
    return(list())
  }
  if (NCOL(values) == 1) return(structure(list(plain_column(values)), names = name))
  columns <- lapply(seq_len(ncol(values)), function(at) plain_column(values[, at]))
  structure(columns, names = paste0(name, seq_len(ncol(values))))
}

plain_frame <- function(columns, labels = attr(columns, "row.names")) {
  force(labels)
  columns <- do.call(c, unname(Map(plain_columns, names(columns), as.list(columns))))
  if (is.character(labels)) labels <- plain_text(labels)
  structure(columns, names = plain_text(names(columns)), class = "data.frame", row.names = labels)
}
