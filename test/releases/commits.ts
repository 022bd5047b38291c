/** The commit of each release, oldest first. What these served and stored has to go on working. */
export const RELEASED_COMMITS = [
  'ab2b9707f88f661a882c9b2260398b0007a36f4f', // 0.1.0
]
