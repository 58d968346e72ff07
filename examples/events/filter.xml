<overheated xmlns="urn:example:plant">
  <sensor>inlet</sensor>
</overheated>
