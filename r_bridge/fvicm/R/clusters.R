# Which clusters of exposures matter.

test_exposures <- function(object, curve = NULL, classes = NULL, level = 0.95, per = "iqr", scale = "link") {
  check_fit(object)
  options <- list(curve = curve, alpha = 1 - level, per = per, scale = scale)
  found <- ask_about(object, "clusters", classes = read_classes(classes), options = options)
  table <- found$table
  table$exposures <- unname(found$members)
  table[c("exposures", names(found$table))]
}

plot_exposure_tree <- function(object, curve = NULL, classes = NULL, level = 0.95) {
  check_fit(object)
  options <- list(curve = curve, alpha = 1 - level)
  tree <- ask_about(object, "tree", classes = read_classes(classes), options = options)
  nodes <- tree$nodes
  leaves <- nodes[nzchar(nodes$name), ]
  previous <- graphics::par(mar = c(4.1, 1, 4, 1))
  on.exit(graphics::par(previous))
  # Shrink the names until each has its row, and all leave most of the width to the tree.
  widest <- max(graphics::strwidth(leaves$name, "inches", font = 2))
  room <- graphics::par("pin")[2] / (nrow(leaves) + 1) / graphics::par("csi")
  size <- min(1, 1.2 * room, 0.4 * graphics::par("din")[1] / widest)
  graphics::par(mai = replace(graphics::par("mai"), 2, size * widest + 0.25))
  graphics::plot(
    NA, xlim = c(0, 1), ylim = c(nrow(leaves) - 0.5, -0.5), yaxt = "n", bty = "n", xlab = tree$xlabel, ylab = ""
  )
  graphics::title(wrap(tree$title, 50), font.main = 1, cex.main = 1, line = 2)
  accent <- "#c55a11"
  colours <- ifelse(nodes$is_significant, accent, "grey60")
  widths <- ifelse(nodes$is_significant, 2.5, 1)
  graphics::segments(nodes$x, nodes$y, nodes$parent_x, col = colours, lwd = widths)
  graphics::segments(nodes$parent_x, nodes$y, y1 = nodes$parent_y, col = colours, lwd = widths)
  graphics::points(nodes[nodes$is_significant, c("x", "y")], pch = 21, col = accent, bg = "white")
  graphics::points(nodes[nodes$is_smallest, c("x", "y")], pch = 23, col = accent, bg = accent, cex = 1.4)
  graphics::text(nodes$x, nodes$y, nodes$label, adj = c(-0.3, -0.5), font = 3)
  graphics::mtext(leaves$name, 2, at = leaves$y, las = 1, font = 1 + leaves$is_implicated, cex = size * graphics::par("cex"))
  graphics::legend(
    "bottom", unlist(tree$key), pch = c(21, 23), col = accent, pt.bg = c("white", accent), horiz = TRUE, bty = "n",
    cex = 0.8, inset = 1, xpd = TRUE
  )
  invisible(nodes)
}

read_classes <- function(classes) {
  if (length(classes) == 0) return(NULL)
  labels <- names(classes)
  is_named <- !is.null(labels) && all(nzchar(labels)) && !anyDuplicated(labels)
  if (!is.list(classes) || !is_named) {
    stop("classes must be a list with a different name for each, as in list(metals = c(\"a\", \"b\")).", call. = FALSE)
  }
  stats::setNames(lapply(classes, function(each) plain_text(as.character(each))), plain_text(labels))
}
