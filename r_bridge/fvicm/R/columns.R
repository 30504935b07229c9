# Strip data down to what Python can read: vectors, factors and dates.

plain_text <- function(text) {
  # Unmarked text that is valid UTF-8 stays as it is; enc2utf8 would escape it in a C locale.
  convert <- Encoding(text) == "latin1" | !validUTF8(text)
  text[convert] <- enc2utf8(text[convert])
  text
}

# Read what a column's class means from its attributes, whether or not its package is loaded.
true_values <- function(values) {
  if (inherits(values, "integer64")) return(from_integer64(values))
  declared <- attributes(values)[c("na_values", "na_range")]
  if (!inherits(values, c("haven_labelled_spss", "labelled_spss"))) return(values)
  bare <- unclass(values)
  range <- if (is.null(declared[[2]])) c(NA, NA) else declared[[2]]
  bare[which(bare %in% declared[[1]] | (bare >= range[1] & bare <= range[2]))] <- NA
  `class<-`(bare, class(values))
}

# Its bytes are those of a 64-bit integer, kept in a double. Too long a one can only be an id.
from_integer64 <- function(values) {
  bytes <- writeBin(as.vector(unclass(values)), raw(), endian = "little")
  words <- matrix(readBin(bytes, "integer", 4 * length(values), 2, signed = FALSE, endian = "little"), 4)
  high <- words[3, ] + 2^16 * words[4, ] - 2^32 * (words[4, ] >= 2^15)
  low <- words[1, ] + 2^16 * words[2, ]
  is_missing <- high == -2^31 & low == 0
  if (all(is_missing | abs(high) < 2^21)) return(ifelse(is_missing, NA, high * 2^32 + low))
  ifelse(is_missing, NA, sprintf("%.0f:%.0f", high, low))
}

plain_column <- function(values) {
  values <- true_values(values)
  if (is.factor(values)) {
    kind <- c(if (is.ordered(values)) "ordered", "factor")
    # addNA() makes NA a level like any other.
    levels <- replace(levels(values), is.na(levels(values)), if ("NA" %in% levels(values)) "<NA>" else "NA")
    return(structure(as.integer(values), levels = plain_text(levels), class = kind))
  }
  if (inherits(values, "Date")) return(structure(as.numeric(values), class = "Date"))
  if (inherits(values, "POSIXt")) return(.POSIXct(as.numeric(as.POSIXct(values))))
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

# Unlike data.frame(), this keeps names as they are and matrices whole.
frame_of <- function(columns, labels) structure(columns, class = "data.frame", row.names = labels)
